<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform" xmlns="urn:example:plant">
  <xsl:output indent="yes" omit-xml-declaration="yes"/>
  <xsl:template match="/GoodsReceipt">
    <MaterialLot>
      <ID><xsl:value-of select="@charge"/></ID>
      <MaterialDefinitionID><xsl:value-of select="@article"/></MaterialDefinitionID>
      <Quantity>
        <Amount><xsl:value-of select="@amount"/></Amount>
        <UnitOfMeasure><xsl:value-of select="@unit"/></UnitOfMeasure>
      </Quantity>
    </MaterialLot>
  </xsl:template>
</xsl:stylesheet>
